"""The priors that every engine shares: the defaults in `laws`, and those that users give."""
