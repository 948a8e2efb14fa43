"""The numerical results of Oshio et al., arXiv:2405.15174, and two figures of our own."""
