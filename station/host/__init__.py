"""All that depends on the operating system. `windows` has the calls into that system; the rest choose."""
