"""The Kafka client's settings, from a file and the environment. No value is ever shown."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from tocsin.errors import TocsinError
from tocsin.support.atomic import at_home

PREFIX = "TOCSIN_KAFKA_"
_NAME = re.compile(r"[a-z][a-z0-9._]*")
_SECRET = re.compile(r"password|passphrase|secret|username|pem|jaas|oauthbearer|kinit|token")
# Tocsin or the engine sets these, and would overrule the user without a word or go wrong.
_TAKEN = {
    "group.id": "Use --group.",
    "enable.auto.commit": "The engine commits offsets together with the state.",
    "enable.auto.offset.store": "The engine commits offsets together with the state.",
    "partition.assignment.strategy": "The engine keeps each partition with its changelog.",
}


@dataclass(frozen=True)
class Settings:
    """librdkafka's properties, and for each the place where it was set."""

    values: dict[str, str] = field(repr=False)
    places: dict[str, str] = field(repr=False)

    def hide(self, text: str) -> str:
        """Text from the client or the broker, which may quote what it was given."""
        secrets = [value for name, value in self.values.items() if _SECRET.search(name)]
        for secret in sorted(secrets, key=len, reverse=True):
            text = text.replace(secret, "***")
        return text

    def refusal(self, complaint: str) -> TocsinError:
        """For settings that the client would not start with.

        It quotes values, cut short at times, and what it took for a name may be half a password.
        """
        for name, place in self.places.items():
            if complaint.startswith(f'No such configuration property: "{name}"'):
                return TocsinError(f"{place} is not a setting that librdkafka knows.")
            if f'property "{name}"' in complaint:
                return TocsinError(f"{place} gives {name} a value that librdkafka does not take.")
        return TocsinError(f"The Kafka settings do not work: {self.hide(complaint).rstrip('.')}.")


def read_settings(file: str | None, environment: Mapping[str, str]) -> Settings:
    """The environment overrules the file, and an empty value counts as none."""
    given = [] if file is None else _lines(file)
    given += [
        (variable, _name_of(variable), value)
        for variable, value in environment.items()
        if variable.startswith(PREFIX)
    ]
    for place, name, value in given:
        if not _NAME.fullmatch(name) or not value.replace("\n", "").replace("\r", "").isprintable():
            raise _malformed(place)
        if name in _TAKEN:
            raise TocsinError(f"{place} cannot set {name}. {_TAKEN[name]}")
    given = [setting for setting in given if setting[2]]
    return Settings({name: value for _, name, value in given}, {n: place for place, n, _ in given})


def _name_of(variable: str) -> str:
    name = variable.removeprefix(PREFIX).lower()
    return name if name == "log_level" else name.replace("_", ".")  # the one name without dots


def _lines(file: str) -> list[tuple[str, str, str]]:
    try:
        text = at_home(file).read_text(encoding="utf-8-sig")
    except OSError as error:
        raise TocsinError(f"Cannot read the Kafka settings {file}: {error.strerror}.") from None
    except UnicodeError:
        raise TocsinError(f"The Kafka settings {file} are not text in UTF-8.") from None
    settings = []
    for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
        if line and not line.startswith("#"):
            place, (name, equals, value) = f"Line {number} of {file}", line.partition("=")
            if not equals:
                raise _malformed(place)
            settings.append((place, name.strip(), value.strip()))
    return settings


def _malformed(place: str) -> TocsinError:
    return TocsinError(f"{place} is not a Kafka setting, such as security.protocol=sasl_ssl.")
