"""Calls the reader of files, with a request and its options as plain arguments."""

from interpolet._files import reader
from interpolet._files.table import Options, Request


def read_table(content, name, required, **arguments):
    options = Options(**{key: arguments.pop(key) for key in Options._fields if key in arguments})
    content = content.encode() if isinstance(content, str) else content
    return reader.read_table(content, name, Request(required, **arguments, options=options))
