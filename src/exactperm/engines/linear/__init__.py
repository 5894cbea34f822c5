"""Engines for one question: how often is a sum of picked scores at most t?"""
