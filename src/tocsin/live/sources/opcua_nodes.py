"""The nodes that the user names on an OPC UA server -> variables, with their streams and names."""

import re
from collections import Counter, deque
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

from asyncua import Client, Node, ua

from tocsin.errors import TocsinError
from tocsin.live.sources.readings import LONE
from tocsin.support.wording import listed, quoted
from tocsin.tables import size_limits
from tocsin.tables.names import tidy

_NODE_ID = re.compile(r"(?s)(?:ns=\d+;|nsu=([^;]+);)?([isgb]=.+)")
_KINDS = ua.NodeClass.Object, ua.NodeClass.Variable


class Variable(NamedTuple):
    """`names` are those by which a model or --rename may know it, the usual one first."""

    node: ua.NodeId
    stream: str
    names: tuple[str, ...]


class _Found(NamedTuple):
    node: Node
    path: tuple[str, ...]
    is_variable: bool


async def variables(client: Client, asked: Sequence[str], only: str | None) -> list[Variable]:
    """An object is a stream of all variables under it. One named alone is in each stream."""
    tops = [found for text in dict.fromkeys(asked) for found in await _resolve(client, text)]
    objects = _named([top for top in tops if not top.is_variable])
    found = []
    for stream, top in objects.items():
        for one in _unique(below := await _below(top)):
            inner = "/".join(one.path[len(top.path) :])
            names = [f"{stream}/{inner}", inner][:: 1 if only and len(objects) > 1 else -1]
            found.append((one, only or stream, names))
        if not below:
            raise TocsinError(f"There is no variable under {quoted(stream)}.")
    for name, one in _named([top for top in tops if top.is_variable]).items():
        found += [(one, stream, [name]) for stream in ([only] if only else objects or [LONE])]
    # A shorter name serves only where it means one variable.
    options = [(one, own, [*names, one.path[-1]]) for one, own, names in found]
    counts = Counter((stream, name) for _, stream, names in options for name in set(names))
    return [
        Variable(
            one.node.nodeid,
            stream,
            (
                names[0],
                *(n for n in names[1:] if counts[stream, n] == 1),
                one.node.nodeid.to_string(),
            ),
        )
        for one, stream, names in options
    ]


def _unique(found: list[_Found]) -> list[_Found]:
    """Browse names may repeat, in other namespaces. Those get their ids as names."""
    counts = Counter(one.path for one in found)
    return [
        one._replace(path=(*one.path[:-1], one.node.nodeid.to_string()))
        if counts[one.path] > 1
        else one
        for one in found
    ]


def _named(found: list[_Found]) -> dict[str, _Found]:
    """By their own names, or where those repeat, by the paths or the ids that led to them."""
    found = _unique([*{one.node.nodeid: one for one in found}.values()])
    counts = Counter(one.path[-1] for one in found)
    return {"/".join(one.path[-1 if counts[one.path[-1]] == 1 else 0 :]): one for one in found}


async def _resolve(client: Client, text: str) -> list[_Found]:
    """A node id, or browse names from Objects down, in which * stands for any letters."""
    if by_id := _NODE_ID.fullmatch(text):
        try:
            space = by_id[1] and f"ns={await client.get_namespace_index(by_id[1])};"
            node = client.get_node(space + by_id[2] if space else text)
            name, kind = await node.read_browse_name(), await node.read_node_class()
        except (ValueError, ua.UaStringParsingError, ua.uaerrors.BadNodeIdUnknown):
            raise TocsinError(f"The server has no node {quoted(text)}.") from None
        return [_Found(node, (tidy(name.Name or text),), kind == ua.NodeClass.Variable)]
    reached = [_Found(client.nodes.objects, (), False)]
    for level in text.strip("/").removeprefix("Objects/").split("/"):
        children = [child for parent in reached for child in await _children(parent)]
        pattern = tidy(level).replace("[", "[[]")
        if not (reached := [one for one in children if fnmatchcase(one.path[-1], pattern)]):
            others = listed([*dict.fromkeys(one.path[-1] for one in children)], most=20)
            raise TocsinError(
                f"The server has no {quoted(level)} on the way to {quoted(text)}. There it has "
                f"{others or 'nothing'}."
            )
    return reached


async def _below(top: _Found) -> list[_Found]:
    """Nodes may be reached in several ways, and in circles."""
    waiting, seen, found = deque([top]), {top.node.nodeid}, []
    while waiting:
        for child in await _children(waiting.popleft()):
            if child.node.nodeid not in seen:
                seen.add(child.node.nodeid)
                waiting.append(child)  # a variable may be a structure, with variables of its own
                found += [child] * child.is_variable
        if len(seen) > size_limits.COLUMNS:
            raise TocsinError(
                f"There are over {size_limits.COLUMNS:,} nodes under {quoted(top.path[-1])}, which "
                "is the limit. Name a node further down."
            )
    return found


async def _children(parent: _Found) -> list[_Found]:
    """Without properties, such as a range or a unit, and without the server's own diagnostics."""
    references = await parent.node.get_references(
        ua.ObjectIds.HierarchicalReferences, ua.BrowseDirection.Forward
    )
    return [
        _Found(
            Node(parent.node.session, ua.NodeId(to.NodeId.Identifier, to.NodeId.NamespaceIndex)),
            (*parent.path, tidy(to.BrowseName.Name or "")),
            to.NodeClass == ua.NodeClass.Variable,
        )
        for to in references
        if to.NodeClass in _KINDS
        and to.NodeId.NamespaceIndex
        and to.ReferenceTypeId != ua.NodeId(ua.Int32(ua.ObjectIds.HasProperty))
    ]
