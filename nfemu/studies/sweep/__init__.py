"""A Monte-Carlo study over any scenario keys, which can be resumed and spread over machines."""
