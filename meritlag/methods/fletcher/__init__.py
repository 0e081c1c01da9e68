"""Fletcher's smooth exact penalty method."""
