"""Whom to trust over TLS, and what to do about a certificate that is refused."""

import os
import ssl

from tocsin.errors import TocsinError

_STRICT = "TOCSIN_TLS_STRICT"
_OF_FORM = range(78, 95)  # OpenSSL's codes for what only its strict checks refuse


def context_for(prefix: str) -> ssl.SSLContext:
    """With the files that the variables CA, CERT and KEY name, after this prefix."""
    authority, certificate, key = (
        os.environ.get(prefix + n) or None for n in ("CA", "CERT", "KEY")
    )
    try:
        context = ssl.create_default_context(cafile=authority)
        if certificate:
            context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        raise TocsinError(
            f"Cannot use the files in {prefix}CA, {prefix}CERT and {prefix}KEY: "
            f"{error.strerror or error}."
        ) from None
    match os.environ.get(_STRICT, "").lower():
        case "yes":
            context.verify_flags |= ssl.VERIFY_X509_STRICT
        case "no":
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        case other if other:
            raise TocsinError(f"{_STRICT} is yes or no.")
    return context


def distrust(error: ssl.SSLCertVerificationError, prefix: str) -> str:
    """The cause and the cure, as a clause."""
    cure = f"If it is the plant's own, name its authority's file in {prefix}CA"
    if error.verify_code in _OF_FORM:
        cure = (
            "Since version 3.13, Python refuses certificates that break the rules of RFC 5280. "
            f"Issue it anew, or set {_STRICT}=no, which still checks its signature, name and dates"
        )
    return f"its certificate is not trusted ({error.verify_message}). {cure}"
