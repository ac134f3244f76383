"""The summands of log risk. A factory's options and the text of ``terms=`` are built by one mechanism.

Start at `building`. `shorthand` says which term each option stands for, and `kinds` has a module for each
kind.
"""
