"""What the portal asks of other services, so that it can show an effect before a user commits to it."""

from gridclear.messages.base import PARTICIPANT_ONLY, Question
from gridclear.model import Attachment


class PreviewReallocations(Question):
    """The requests that a file would lodge, or why it would be refused. Nothing is lodged."""

    tag = "reallocation.preview"
    roles = PARTICIPANT_ONLY
    file: Attachment
    contract_confirmed: bool = False
