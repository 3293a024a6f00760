"""What the services share: plumbing, recordings, the model file and the proving ground."""
