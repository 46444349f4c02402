"""The commands' work on arrays: `bsscli.separate` and `bsscli.debleed`."""
