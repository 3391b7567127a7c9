"""Going through an XML map without holding it in memory."""

from collections.abc import Callable
from pathlib import Path
from xml.parsers import expat

from spp_env.feedback.errors import InputError


def walk(
    path: Path,
    source: str,
    enter: Callable[[str, dict[str, str], int], None],
    leave: Callable[[str, str], None],
) -> None:
    """Call `enter(tag, attributes, byte offset)` and `leave(tag, text)` for each element.

    Tags come without their prefixes. `text` is that of an element which holds no other.
    """
    parser, text = expat.ParserCreate(), list[str]()

    def start(tag: str, attributes: dict[str, str]) -> None:
        text.clear()
        enter(tag.rpartition(":")[2], attributes, parser.CurrentByteIndex)

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda tag: leave(tag.rpartition(":")[2], "".join(text))
    parser.CharacterDataHandler = text.append
    parser.buffer_text = True
    try:
        with open(path, "rb") as file:
            parser.ParseFile(file)
    except InputError:
        raise
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise InputError(
            f"{source} is damaged or cut short, at line {parser.CurrentLineNumber} "
            f"({str(error).partition(': line')[0][:100]}). Download or export it again."
        ) from None
