"""Evaluating a model on recordings: closed-loop replay, side cameras and attention."""
