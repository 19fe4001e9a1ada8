def bins_of(sample):
    """A binned sample's edges, counts and closed end."""
    bins = sample._source
    return bins.edges.tolist(), bins.counts.tolist(), bins.closed
