"""Our way of running the methods: which stages, at which windows, and what happens between."""
