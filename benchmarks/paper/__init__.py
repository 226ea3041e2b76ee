"""The study of Xu and Zhang (arXiv:2404.00218), with its baselines: `python -m benchmarks.paper`.

The baselines are short implementations written for this comparison, not their authors' code.
"""
