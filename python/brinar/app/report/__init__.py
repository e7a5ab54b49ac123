"""The report: one web page, which `page` builds from the parts beside it."""
