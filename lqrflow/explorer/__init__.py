"""The live explorer: `scene` computes and draws, and `app` holds the controls."""
