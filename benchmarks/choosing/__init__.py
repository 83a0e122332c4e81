"""The measurements behind the manual's page on choosing a test."""
