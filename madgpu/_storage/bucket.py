"""A checkpoint in an S3, Google Cloud or Azure bucket.

There is no lock, so a dead writer never blocks. Each upload instead names the version that it
replaces, and fails if another writer has been there first.
"""

import hashlib
import re
from importlib import import_module
from typing import Any

from madgpu._errors import CheckpointError, OutageError, SecondWriterError, UsageError, warn
from madgpu._storage.provider import Provider
from madgpu._systems import extra_advice

_NO_SUCH_VERSION = {"e_tag": '"00000000000000000000000000000000"', "version": "1"}


class Bucket:
    def __init__(self, url: str) -> None:
        match = re.fullmatch(r"(s3|gs|az)://([\w.-]+)/([^?#]*[^?#/])", url.strip(), re.IGNORECASE)
        if not match:  # it is not quoted, in case it holds a key or a signature
            raise UsageError(
                "a bucket path must look like s3://BUCKET/NAME.h5, or likewise with gs:// or "
                "az://. Credentials go in the environment"
            )
        scheme, bucket, self.key = match[1].lower(), match[2], match[3]
        self._url = f"{scheme}://{bucket}/{self.key}"
        self._version: dict[str, str] | None = None
        self._ours: set[bytes] = set()  # digests of what the object may hold by this run's doing
        try:
            self._obstore: Any = import_module("obstore")
        except ImportError:
            raise CheckpointError(f"a bucket needs obstore: {extra_advice('cloud')}") from None
        self._provider = Provider(self._obstore, scheme, bucket, self.key)

    def __str__(self) -> str:
        return self._url

    def read(self) -> bytes | None:
        """Download the checkpoint. Return None only if the bucket says that there is none."""
        content, self._version = self._fetch()
        self._ours = set() if content is None else {hashlib.sha256(content).digest()}
        return content

    def write(self, content: bytes) -> None:
        digest = hashlib.sha256(content).digest()
        self._ours.add(digest)
        for _ in range(3):
            if self._put(content, self._version or "create"):
                self._ours = {digest}
                return
            # An earlier upload may have arrived, though its reply did not.
            stored, version = self._fetch()
            if stored is not None and hashlib.sha256(stored).digest() not in self._ours:
                raise SecondWriterError(
                    f"another madgpu is writing {self}, so this one has stopped and "
                    "overwritten nothing: let the other finish, or use another name"
                )
            self._version = version
        raise OutageError(
            f"{self} refuses conditional writes: try again, or use a store that has them"
        )

    def overwrite(self, content: bytes) -> None:
        """Upload a file that can always be made again, whatever is there."""
        self._put(content, "overwrite")

    def names_within(self) -> list[str]:
        """List the objects in the folder that this path names."""
        try:
            found = self._obstore.list_with_delimiter(self._provider.downloader, self.key)
        except Exception as error:
            raise self._provider.explained(error, "read") from None
        return [each["path"].rpartition("/")[2] for each in found["objects"]]

    def check_conditions(self, written: bytes) -> None:
        """Warn if the store ignores conditions, by repeating an upload on one that cannot hold."""
        if self._put(written, _NO_SUCH_VERSION):
            warn(
                f"the store of {self} ignores conditional writes, so two runs would overwrite each "
                "other: make sure that no other run writes it"
            )

    def _put(self, content: bytes, condition: str | dict[str, str]) -> bool:
        """Upload on a condition, and tell whether it held."""
        store = self._provider.uploader(len(content))
        try:
            reply = self._obstore.put(store, self.key, content, mode=condition, use_multipart=False)
        except Exception as error:
            if self._provider.is_unmet_condition(error):
                return False
            raise self._provider.explained(error, "write") from None
        self._version = _version_in(reply)
        return True

    def _fetch(self) -> tuple[bytes | None, dict[str, str] | None]:
        try:
            reply = self._obstore.get(self._provider.downloader, self.key)
            version = _version_in(reply.meta)
            return bytes(reply.bytes()), version
        except Exception as error:
            if self._provider.lacks_the_object(error):
                return None, None
            raise self._provider.explained(error, "read") from None


def _version_in(reply: Any) -> dict[str, str]:
    return {key: reply[key] for key in ("e_tag", "version") if reply[key] is not None}
