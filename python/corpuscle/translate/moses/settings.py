"""What reading and writing a `moses.ini` must agree on."""

#: Starts the comment of an exported file that holds, as JSON, what Moses has no setting for.
COMMENT_PREFIX = "# corpuscle:"
#: The options of the search in that comment. These values come close to Moses with its defaults.
COMMENT_SEARCH_DEFAULTS = {"beam": 200, "threshold": 3.0, "max_length": 127}
#: For each kind of reordering table, its columns for monotone, swap, further left and further right.
ORIENTATION_COLUMNS = {
    "msd": [0, 1, 2, 2],
    "mslr": [0, 1, 2, 3],
    "monotonicity": [0, 1, 1, 1],
    "leftright": [0, 1, 1, 0],
}
#: Whether a phrase pair scores its orientation to the previous phrase, and that of the next one to it.
REORDERING_DIRECTIONS = {"backward": [True, False], "forward": [False, True], "bidirectional": [True, True]}
