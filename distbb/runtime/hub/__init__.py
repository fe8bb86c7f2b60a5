"""The link between a machine's hub and its workers. It is a loopback socket, which costs far less than a Ray call."""
