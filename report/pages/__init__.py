"""The offline HTML pages, and the sentences and data that go into them."""
