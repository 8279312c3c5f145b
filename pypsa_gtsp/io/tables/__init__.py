"""Tables of components and of time series, from text files and workbooks."""
