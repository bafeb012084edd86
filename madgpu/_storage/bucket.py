"""A checkpoint in an S3, Google Cloud or Azure bucket.

There is no lock, so a dead writer never blocks. Each upload instead names the version that it
replaces, and fails if another writer has been there first.
"""

import hashlib
import os
import re
from datetime import timedelta
from importlib import import_module
from typing import Any

from madgpu._errors import CheckpointError, OutageError, SecondWriterError, UsageError

CREDENTIALS = {
    "s3": "set AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_REGION, or give the machine a role",
    "gs": "set GOOGLE_APPLICATION_CREDENTIALS, or give the instance a service account",
    "az": "set AZURE_STORAGE_ACCOUNT_NAME and AZURE_STORAGE_ACCOUNT_KEY, or use an identity",
}
_AWS_SOURCES = (
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_SKIP_SIGNATURE",
)
_ASKING_FOR_CREDENTIALS = r"latest/api/token|latest/meta-data|computeMetadata|oauth2/|token request"
_NO_BUCKET = r"NoSuchBucket|ContainerNotFound|bucket does not exist"
RETRIES = 4  # within one request, over about a second. The saver outlasts a longer outage


class Bucket:
    def __init__(self, url: str) -> None:
        match = re.fullmatch(r"(s3|gs|az)://([\w.-]+)/([^?#]*[^?#/])", url.strip(), re.IGNORECASE)
        if not match:  # it is not quoted, in case it holds a key or a signature
            raise UsageError(
                "a bucket path must look like s3://BUCKET/NAME.h5, or likewise with gs:// or "
                "az://. Credentials go in the environment"
            )
        self._scheme, self._bucket, self.key = match[1].lower(), match[2], match[3]
        self._version: dict[str, str] | None = None
        self._ours: set[bytes] = set()  # digests of what the object may hold by this run's doing
        try:
            self._obstore: Any = import_module("obstore")
        except ImportError:
            raise CheckpointError(
                "a bucket needs obstore: in madgpu's folder, run `pip install '.[cloud]'`"
            ) from None
        self._store = self._connect()

    def __str__(self) -> str:
        return f"{self._scheme}://{self._bucket}/{self.key}"

    def read(self) -> bytes | None:
        """None only if the bucket itself says that it has no such object."""
        content, self._version = self._fetch()
        self._ours = set() if content is None else {hashlib.sha256(content).digest()}
        return content

    def write(self, content: bytes) -> None:
        digest = hashlib.sha256(content).digest()
        self._ours.add(digest)
        conflicts = (
            self._obstore.exceptions.PreconditionError,
            self._obstore.exceptions.AlreadyExistsError,
        )
        for _ in range(3):
            try:
                mode = self._version or "create"
                reply = self._obstore.put(
                    self._store, self.key, content, mode=mode, use_multipart=False
                )
            except conflicts:
                # An earlier upload may have arrived, though its reply did not.
                found, version = self._fetch()
                if found is not None and hashlib.sha256(found).digest() not in self._ours:
                    raise SecondWriterError(
                        f"another madgpu is writing {self}, so this one has stopped and "
                        "overwritten nothing: let the other finish, or use another name"
                    ) from None
                self._version = version
            except Exception as error:
                raise self._explained(error, "write") from None
            else:
                self._version, self._ours = _version_in(reply), {digest}
                return
        raise OutageError(
            f"{self} refuses conditional writes: try again, or use a store that has them"
        )

    def _fetch(self) -> tuple[bytes | None, dict[str, str] | None]:
        try:
            reply = self._obstore.get(self._store, self.key)
            version = _version_in(reply.meta)
            return bytes(reply.bytes()), version
        except Exception as error:
            if self._is_not_found(error) and not re.search(_NO_BUCKET, str(error)):
                return None, None
            raise self._explained(error, "read") from None

    def _connect(self) -> Any:
        no_role = os.environ.get("AWS_EC2_METADATA_DISABLED", "").lower() == "true"
        if self._scheme == "s3" and no_role and not any(map(os.environ.get, _AWS_SOURCES)):
            raise self._no_credentials()
        try:
            return self._obstore.store.from_url(
                f"{self._scheme}://{self._bucket}",
                # Plain HTTP is used only if the environment names such an endpoint.
                client_options={"allow_http": True, "timeout": timedelta(seconds=60)},
                retry_config={"max_retries": RETRIES, "retry_timeout": timedelta(seconds=10)},
            )
        except Exception:
            raise self._no_credentials() from None

    def _is_not_found(self, error: Exception) -> bool:
        return isinstance(error, FileNotFoundError | self._obstore.exceptions.NotFoundError)

    def _no_credentials(self) -> CheckpointError:
        return CheckpointError(
            f"found no usable credentials for {self}: {CREDENTIALS[self._scheme]}"
        )

    def _explained(self, error: Exception, action: str) -> CheckpointError:
        """Only a status and a code are passed on: the rest can quote keys and signatures."""
        text, kinds = str(error), self._obstore.exceptions
        status = re.search(r"status code: (\d{3})", text)
        code = re.search(r"<Code>([A-Za-z]{1,40})</Code>", text)
        said = ", ".join(found[1] for found in (status, code) if found) or "no answer"
        start = f"cannot {action} {self} ({said})"
        if re.search(_ASKING_FOR_CREDENTIALS, text):
            return OutageError(str(self._no_credentials()))  # a renewal can fail for a while
        if self._is_not_found(error):
            return CheckpointError(
                f"there is no bucket {self._bucket}: create it, or check its name"
            )
        if isinstance(error, kinds.PermissionDeniedError | kinds.UnauthenticatedError):
            return CheckpointError(
                f"{start}: use credentials that may list, read and write this bucket"
            )
        if not isinstance(error, kinds.BaseError | OSError | ValueError):
            return CheckpointError(f"obstore failed on {self} ({type(error).__name__}): upgrade it")
        if isinstance(error, kinds.InvalidPathError | ValueError):
            return CheckpointError(f"{self} is not a valid name: leave out empty and dotted parts")
        if "redirect" in text.lower() or (
            status and status[1] < "500" and status[1] not in ("408", "429")
        ):
            return CheckpointError(
                f"{start}: check the bucket's region and endpoint, and the credentials"
            )
        return OutageError(f"{start}: check the network and the endpoint")


def _version_in(reply: Any) -> dict[str, str]:
    return {key: reply[key] for key in ("e_tag", "version") if reply[key] is not None}
