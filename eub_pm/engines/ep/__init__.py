"""Gaussian terms under the uncertain prior, by expectation propagation (EP).

Each row keeps one Gaussian site that stands in for its mixture likelihood. A sweep solves the
Gaussian model of all sites, takes each row's own site out again (its *cavity*), and refits the
site to the exact product of cavity and likelihood.
"""
