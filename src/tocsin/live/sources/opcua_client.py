"""An OPC UA client, set up from the environment, and what its failures mean."""

import os
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from asyncua import Client, ua
from asyncua.crypto import security_policies
from asyncua.crypto.uacrypto import CertProperties, load_certificate
from cryptography import x509

from tocsin.errors import TocsinError
from tocsin.support.wording import quoted

_PREFIX = "TOCSIN_OPCUA_"
_POLICIES = ("Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss")
_TIMEOUT, _PROBE, _SESSION = 10, 5, 60  # seconds; a controller has few sessions to spare
_LOGIN = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")


def checked(url: str) -> str:
    """With the usual port, if it has none."""
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.hostname and "@" not in url and url.isprintable():
            return url if parts.port else parts._replace(netloc=f"{parts.netloc}:4840").geturl()
    raise TocsinError(
        "An OPC UA server is given as opc.tcp://HOST:4840, without a password. Credentials go in "
        f"{_PREFIX}USERNAME and {_PREFIX}PASSWORD."
    )


def is_exposed() -> bool:
    """Whether a password would go to a server that has not shown who it is."""
    return bool(_setting("PASSWORD") and not _setting("CERT"))


async def new_client(url: str) -> Client:
    """It is not yet connected."""
    client = Client(url, _TIMEOUT, _PROBE)
    client.name = client.description = "Tocsin"
    client.session_timeout = 1000 * _SESSION
    if user := _setting("USERNAME"):
        client.set_user(user)
        client.set_password(_setting("PASSWORD"))
    files = [_setting(name) for name in ("CERT", "KEY", "SERVER_CERT")]
    if any(files) or _setting("POLICY"):
        await _secure(client, files)
    return client


async def _secure(client: Client, files: list[str]) -> None:
    names = f"{_PREFIX}CERT, {_PREFIX}KEY and {_PREFIX}SERVER_CERT"
    if not all(files):
        raise TocsinError(f"A signed and encrypted channel needs all of {names}.")
    if (policy := _setting("POLICY").replace("_", "") or _POLICIES[0]) not in _POLICIES:
        raise TocsinError(f"{_PREFIX}POLICY is one of {', '.join(_POLICIES)}.")
    try:
        contents = [Path(file).read_bytes() for file in files]
        forms = ["pem" if b"-----BEGIN" in content else "der" for content in contents]
        own, key, server = map(CertProperties, contents, forms)
        certificate = await load_certificate(contents[0], forms[0])
        # A server compares the client's URI with the one in its certificate.
        others = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        client.application_uri = others.get_values_for_type(x509.UniformResourceIdentifier)[0]
        kind = getattr(security_policies, f"SecurityPolicy{policy}")
        await client.set_security(kind, own, key, server_certificate=server)
    except (x509.ExtensionNotFound, IndexError):
        raise TocsinError(f"{_PREFIX}CERT needs a URI as its subject's alternative name.") from None
    except (OSError, ValueError, TypeError) as error:
        reason = getattr(error, "strerror", None) or "not PEM or DER without a password"
        raise TocsinError(f"Cannot use the files in {names}: {reason}.") from None


def explained(error: Exception, url: str) -> str:
    if isinstance(error, TocsinError):
        return str(error)
    status = ua.StatusCode(error.code).name if isinstance(error, ua.UaStatusCodeError) else ""
    if status in _LOGIN:
        return f"{url} denies access ({status}). Check {_PREFIX}USERNAME and {_PREFIX}PASSWORD."
    reason = status or getattr(error, "strerror", None) or str(error) or "it does not answer"
    if isinstance(error, OSError) and error.errno and error.errno > 0:
        return f"Cannot connect to {url}: {os.strerror(error.errno)}."
    message = f"Cannot connect to {url}: {quoted(reason)}."
    if _setting("CERT"):
        return (
            f"{message} Check that it trusts {_PREFIX}CERT, has {_PREFIX}SERVER_CERT as its own, "
            f"and offers {_PREFIX}POLICY."
        )
    if "Security" in reason or "matching endpoints" in reason:
        return f"{message} It may want an encrypted channel: set {_PREFIX}CERT."
    return message


def _setting(name: str) -> str:
    return os.environ.get(_PREFIX + name, "")
