"""The HTTP API, the portal, sign-in and notifications."""
