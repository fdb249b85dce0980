"""The work behind `gridclear auction`, loaded only when one of its commands runs."""
