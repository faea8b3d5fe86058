"""Methods as small values: polynomial spaces, penalties, and the paper's assumptions on them."""
