"""What may shorten a step: docs/method.md, "What decides a step". The loop takes the least that they allow."""
