"""Synthetic trees and field files, for the demo, the manual and the tests."""
