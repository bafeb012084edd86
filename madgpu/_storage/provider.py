"""Connecting to a bucket's provider through obstore, and putting its failures into words."""

import os
import re
from datetime import timedelta
from types import ModuleType
from typing import Any
from urllib.parse import unquote

from madgpu._errors import CheckpointError, OutageError, UsageError

RETRIES = 4  # within one request, over about a second. The saver outlasts a longer outage
SILENT_SECONDS = 60  # after which a request has hung
SLOWEST_LINK = 32_000  # bytes a second

_PREFIXES = {"s3": "AWS_", "gs": "GOOGLE_", "az": "AZURE_"}
_CREDENTIALS = {
    "s3": "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or give the machine a role. Either "
    "way, set AWS_REGION to the bucket's region",
    "gs": "set GOOGLE_APPLICATION_CREDENTIALS to a service account's key file, or give the "
    "instance a service account. A federation file (external_account) is not supported",
    "az": "set AZURE_STORAGE_ACCOUNT_KEY, or give the machine an identity. Either way, set "
    "AZURE_STORAGE_ACCOUNT_NAME",
}
_AWS_SOURCES = (
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_SKIP_SIGNATURE",
)
# obstore's options for HTTP. It takes none from the environment once it is given one.
_CLIENT_OPTION = (
    r"(connect_|read_|pool_idle_)?timeout|proxy_(url|excludes|ca_certificate)|root_certificate"
    r"|allow_(http|invalid_certificates)|http[12]_only|http2_keep_alive_(interval|timeout)"
    r"|user_agent"
)
_ASKING_FOR_CREDENTIALS = r"latest/api/token|latest/meta-data|computeMetadata|oauth2/|token request"
_NO_BUCKET = r"<Code>(NoSuchBucket|ContainerNotFound)<|<Message>The specified bucket does not exist"
_CODE = r"<Code>([A-Za-z]{1,60})</Code>"
_ABOUT_A_CONDITION = r"(?i)condition|conflict|exists|aborted|notfound|nosuchkey"
# Statuses below 500, and codes that come with 400, for a request that may work the next time.
_PASSING = {"408", "429", "RequestTimeout", "IncompleteBody", "BadDigest"}


class Provider:
    def __init__(self, obstore: ModuleType, scheme: str, bucket: str, key: str) -> None:
        self._obstore, self._scheme, self._bucket, self._key = obstore, scheme, bucket, key
        self._url = f"{scheme}://{bucket}/{key}"
        no_role = os.environ.get("AWS_EC2_METADATA_DISABLED", "").lower() == "true"
        if scheme == "s3" and no_role and not any(map(os.environ.get, _AWS_SOURCES)):
            raise self._no_credentials()
        self._uploaders: dict[int, Any] = {}
        self.downloader = self._connect(timeout=24 * 3600, read_timeout=SILENT_SECONDS)

    def uploader(self, size: int) -> Any:
        """Return a store whose time limit suits an upload of this many bytes."""
        seconds = SILENT_SECONDS + (1 << (size // SLOWEST_LINK).bit_length())
        if seconds not in self._uploaders:
            self._uploaders[seconds] = self._connect(timeout=seconds)
        return self._uploaders[seconds]

    def lacks_the_object(self, error: Exception) -> bool:
        return self._is_not_found(error) and not re.search(_NO_BUCKET, self._parts(error)[1])

    def is_unmet_condition(self, error: Exception) -> bool:
        """Tell whether an upload failed only because the object was not the version named.

        A lease or a retention policy answers with the same statuses, but with codes of its own.
        """
        kinds, code = self._obstore.exceptions, re.search(_CODE, self._parts(error)[1])
        is_conflict = isinstance(error, kinds.PreconditionError | kinds.AlreadyExistsError)
        return is_conflict and (not code or bool(re.search(_ABOUT_A_CONDITION, code[1])))

    def explained(self, error: Exception, action: str) -> CheckpointError:
        """Turn an error of obstore into one with a remedy.

        Only a status and a code are passed on, because the rest can quote keys and signatures.
        """
        kinds, url = self._obstore.exceptions, self._url
        if isinstance(error, kinds.InvalidPathError | ValueError):
            return CheckpointError(f"{url} is not a valid name: leave out empty and dotted parts")
        request, reply = self._parts(error)
        status = re.match(r"\d{3}", reply)
        code = re.search(_CODE, reply)
        said = [*([status[0]] if status else []), *([code[1]] if code else [])]
        start = f"cannot {action} {url} ({', '.join(said) or 'no answer'})"
        if re.search(_ASKING_FOR_CREDENTIALS, request):
            return OutageError(str(self._no_credentials()))  # a renewal can fail for a while
        if self._is_not_found(error):
            return CheckpointError(
                f"there is no bucket {self._bucket}: create it, or check its name"
            )
        if isinstance(error, kinds.PermissionDeniedError | kinds.UnauthenticatedError):
            return CheckpointError(
                f"{start}: use credentials that may list, read and write this bucket"
            )
        if isinstance(error, kinds.PreconditionError | kinds.AlreadyExistsError):
            return CheckpointError(
                f"{start}: the store protects this object, as by a lease or a retention policy. "
                "Lift that, or use another name or bucket"
            )
        is_unknown = isinstance(error, NotImplementedError) or {"501", "NotImplemented"} & {*said}
        if is_unknown and action == "write":
            return CheckpointError(
                f"{start}: this store has no conditional writes, which keep a second writer out. "
                "Use another store, or a local file"
            )
        if not isinstance(error, kinds.BaseError | OSError):
            return CheckpointError(f"obstore failed on {url} ({type(error).__name__}): upgrade it")
        is_refused = status and status[0] < "500" and not _PASSING & {*said}
        if is_refused or re.search("(Received|following) redirect", request):
            region = "set AWS_REGION to the bucket's region, and " if self._scheme == "s3" else ""
            return CheckpointError(f"{start}: {region}check the endpoint and the credentials")
        return OutageError(f"{start}: check the network and the endpoint")

    def _parts(self, error: Exception) -> tuple[str, str]:
        """Split obstore's message into the request and any reply, which starts with its status.

        The object's name and URL are taken out of the request, because they may contain any word.
        A reply that quotes them does so in an XML element of its own.
        """
        text = str(error).partition("\n\nDebug source:")[0]
        text = re.sub(f"(location|path) {re.escape(self._key)}", "", text, count=1)
        request, _, reply = text.partition("status code: ")
        words = (word for word in request.split() if not self._is_our_url(word))
        return " ".join(words), reply

    def _is_our_url(self, word: str) -> bool:
        return "://" in word and f"/{self._key.strip('/')}" in unquote(word)

    def _connect(self, **seconds: float) -> Any:
        prefix = _PREFIXES[self._scheme]
        ours = {name: timedelta(seconds=each) for name, each in seconds.items()}
        theirs = {
            option: value
            for name, value in os.environ.items()
            if name.startswith(prefix)
            and value
            and re.fullmatch(_CLIENT_OPTION, option := name.removeprefix(prefix).lower())
        }
        if "timeout" in theirs:  # then no limit of ours cuts it short
            ours = {}
        for option, value in theirs.items():
            if option.endswith("timeout") and value.isdigit():
                theirs[option] += "s"
        try:
            # Plain HTTP is used only if the environment names such an endpoint.
            return self._store({"allow_http": True, **ours, **theirs})
        except Exception:
            for option, value in theirs.items():
                self._check(prefix + option.upper(), {option: value})
            raise self._no_credentials() from None

    def _store(self, options: dict[str, Any]) -> Any:
        return self._obstore.store.from_url(
            f"{self._scheme}://{self._bucket}",
            client_options=options,
            retry_config={"max_retries": RETRIES, "retry_timeout": timedelta(seconds=10)},
        )

    def _check(self, variable: str, option: dict[str, str]) -> None:
        """Refuse an HTTP option that obstore rejects. The store made here never connects."""
        try:
            self._obstore.store.HTTPStore("https://localhost", client_options=option)
        except Exception:
            raise UsageError(
                f"obstore cannot use the value of {variable}: correct it or unset it. A time "
                "looks like 300s, and a proxy like http://HOST:PORT"
            ) from None

    def _is_not_found(self, error: Exception) -> bool:
        return isinstance(error, FileNotFoundError | self._obstore.exceptions.NotFoundError)

    def _no_credentials(self) -> CheckpointError:
        return CheckpointError(
            f"found no usable credentials for {self._url}: {_CREDENTIALS[self._scheme]}"
        )
