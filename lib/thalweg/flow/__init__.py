"""`thalweg.Flow`: a routed terrain to ask many questions of; start at `flow`."""
