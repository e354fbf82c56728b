"""A book under many scenarios, chunk by chunk."""
