"""The ways in which editors and shells save a file."""

WAYS = {
    "clean": lambda text: text.encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "powershell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be-unmarked": lambda text: text.encode("utf-16-be"),
    "blank-lines": lambda text: ("\n" + text.replace("}\n{", "}\n \n\n{") + "\n\n").encode(),
    "no-last-newline": lambda text: text.rstrip().encode(),
}
