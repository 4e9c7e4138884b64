"""Finding our way in rdata's tree of a file, and describing its objects."""

from collections.abc import Iterator
from dataclasses import dataclass

from rdata.parser import CharFlags, RObject, RObjectType

from ...errors import ScoresError

Type = RObjectType
VECTORS = (Type.LGL, Type.INT, Type.REAL, Type.CPLX, Type.STR, Type.RAW)
_FUNCTIONS = (Type.CLO, Type.BUILTIN, Type.SPECIAL)
_WORDS = {
    **dict.fromkeys(VECTORS, "a vector"),
    **dict.fromkeys(_FUNCTIONS, "a function"),
    **dict.fromkeys([Type.ENV, Type.GLOBALENV, Type.BASEENV, Type.EMPTYENV], "an environment"),
    **dict.fromkeys([Type.LANG, Type.SYM, Type.EXPR, Type.PROM, Type.BCODE], "R code"),
    Type.VEC: "a list",
    Type.NILVALUE: "NULL",
}


class NotData(Exception):
    """An object that no table or array can hold, and the way to it through lists."""

    def __init__(self, node: RObject) -> None:
        self.what, self.path = describe(node), ""


def resolved(node: RObject) -> RObject:
    return node.referenced_object or node


def pairs(node: RObject | None) -> Iterator[tuple[RObject, RObject]]:
    """The names, as text nodes, and the values of a pairlist."""
    while node is not None and node.info.type is Type.LIST and node.tag is not None:
        yield resolved(node.tag).value, resolved(node.value[0])
        node = node.value[1]


def attribute(node: RObject, name: str) -> RObject | None:
    return next(
        (value for tag, value in pairs(node.attributes) if tag.value == name.encode()), None
    )


def keywords(node: RObject, name: str) -> list[str]:
    """An attribute that holds R's own words, such as the class."""
    found = attribute(node, name)
    if found is None or found.info.type is not Type.STR:
        return []
    return [(cell.value or b"").decode(errors="replace") for cell in found.value]


def shape(node: RObject) -> tuple[int, ...]:
    dim = attribute(node, "dim")
    return (len(node.value),) if dim is None else tuple(map(int, dim.value))


def is_s4(node: RObject) -> bool:
    return bool(node.info.gp & 16)


def describe(node: RObject) -> str:
    classes = [name for name in keywords(node, "class") if name != "AsIs"]
    if "data.frame" in classes:
        return "a data frame"
    if classes:
        return f"an object of class {classes[0]}"
    if node.info.type in VECTORS and len(shape(node)) > 1:
        return f"a {' x '.join(map(str, shape(node)))} array"
    return _WORDS.get(node.info.type, "one of R's internal objects")


@dataclass(frozen=True)
class Decoder:
    """Reads text. A string declares its encoding, or has the one that the whole file does."""

    native: str

    def word(self, cell: RObject) -> str | None:
        if cell.value is None:
            return None
        encodings = [self.native]
        if cell.info.gp & CharFlags.UTF8:
            encodings = ["utf-8"]
        elif cell.info.gp & CharFlags.LATIN1:
            encodings = ["cp1252", "latin1"]  # as R reads it, with € and curly quotes
        for encoding in encodings:
            try:
                return cell.value.decode(encoding)
            except (UnicodeDecodeError, LookupError):
                continue
        raise ScoresError(
            f"The text {cell.value[:40]!r} cannot be read as {encodings[0]}. "
            + (
                "Fix it in R with iconv()."
                if cell.info.gp & CharFlags.UTF8
                else "Name the encoding of the computer that saved it, such as encoding='cp1252'."
            )
        )

    def words(self, node: RObject) -> list[str | None]:
        distinct = {id(cell): cell for cell in node.value}
        decoded = {key: self.word(cell) for key, cell in distinct.items()}
        return [decoded[id(cell)] for cell in node.value]
