"""Triple stores. `embedded.FolderStore` and `http.GraphStoreClient` put and get named graphs.

`merging` adds to the graph that descriptions and histories share, and `endpoint` asks a server.
`lock` keeps writers out while an embedded store is read. `credentials` answers a server's
challenge. `equality` says whether a graph came back as it was sent.
"""
