"""A dry run of an upload: the real path, rolled back."""

from gridclear.messages.gateway import PreviewReallocations
from gridclear.messages.reallocations import UploadReallocations
from gridclear.model import Model
from gridclear.nem.terms import ReallocationTerms
from gridclear.runtime import Context, Handlers
from gridclear_reallocations.upload import upload

handlers = Handlers()


class Previewed(Model):
    requests: list[ReallocationTerms]


@handlers.command(PreviewReallocations)
def preview(ctx: Context, question: PreviewReallocations) -> Previewed:
    lodged = upload(ctx, UploadReallocations(**dict(question))).requests
    return Previewed(requests=[ReallocationTerms.model_validate(request.terms()) for request in lodged])
