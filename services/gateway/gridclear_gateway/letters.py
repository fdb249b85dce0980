"""A notice as an email, and a failure to deliver one in words that say what to do."""

import smtplib
import ssl
from datetime import datetime
from decimal import Decimal
from email.message import EmailMessage
from email.utils import format_datetime

from gridclear.calendars import AWST, SYDNEY
from gridclear.messages.base import Notice
from gridclear.money import dollars
from gridclear.runtime.client import wall_clock
from gridclear_gateway.settings import GatewaySettings
from gridclear_gateway.tables import Delivery

# In order, since some are kinds of others. None quotes the fault, whose text could hold a URL or a server's secrets.
_MAIL_ADVICE: tuple[tuple[type[Exception], str], ...] = (
    (
        smtplib.SMTPNotSupportedError,
        "The mail server offers no STARTTLS, or no sign-in. Check GRIDCLEAR_SMTP_SECURITY.",
    ),
    (ssl.SSLCertVerificationError, "The mail server's certificate is not trusted for GRIDCLEAR_SMTP_HOST."),
    (ssl.SSLError, "The mail server does not speak TLS on this port. Check GRIDCLEAR_SMTP_SECURITY."),
    (smtplib.SMTPAuthenticationError, "The mail server refused GRIDCLEAR_SMTP_USER and GRIDCLEAR_SMTP_PASSWORD."),
    (
        smtplib.SMTPSenderRefused,
        "The mail server refused the sender. Check GRIDCLEAR_SMTP_FROM and GRIDCLEAR_SMTP_USER.",
    ),
    (smtplib.SMTPRecipientsRefused, "The mail server refused this address."),
    (smtplib.SMTPResponseException, "The mail server refused the message."),
    (OSError, "No mail server answered. Check GRIDCLEAR_SMTP_HOST, GRIDCLEAR_SMTP_PORT and GRIDCLEAR_SMTP_SECURITY."),
)


def why_not(delivery: Delivery, fault: Exception) -> str:
    advice = _MAIL_ADVICE if delivery.subscription.channel == "email" else ()
    return next((text for kind, text in advice if isinstance(fault, kind)), f"Not delivered: {type(fault).__name__}.")


def _figures(notice: Notice) -> list[str]:
    details, lines = notice.details, []
    if {"outstandings", "trading_limit"} <= details.keys():
        lines.append(f"Trading margin: {dollars(Decimal(details['trading_limit']) - Decimal(details['outstandings']))}")
    if "T" in (due := details.get("deadline") or details.get("due") or ""):
        zone, name = (AWST, "AWST") if notice.market == "WEM" else (SYDNEY, "Sydney time")
        lines.append(f"Deadline: {datetime.fromisoformat(due).astimezone(zone):%d %b %Y %H:%M} {name}")
    return lines


def _link(settings: GatewaySettings) -> str:
    host = {"0.0.0.0": "localhost", "::": "localhost"}.get(settings.http_host, settings.http_host)
    listening = f"http://{f'[{host}]' if ':' in host else host}:{settings.http_port}/" if settings.http_port else ""
    return settings.http_public_url or listening


def letter(delivery: Delivery, settings: GatewaySettings) -> EmailMessage:
    """Plain text only, with nothing that a user wrote in a header."""
    notice, message = delivery.notice, EmailMessage()
    about = f": {notice.participant}" if notice.participant else ""
    message["Subject"] = f"[gridclear] {notice.kind.replace('_', ' ').capitalize()}{about}"
    message["From"], message["To"] = settings.smtp_from, delivery.subscription.target
    message["Date"] = format_datetime(wall_clock())
    message["Message-ID"] = f"<{delivery.id}.{delivery.subscription.id}@gridclear>"
    message["Auto-Submitted"] = "auto-generated"
    sent = f"{notice.at:%d %b %Y %H:%M} {'AWST' if notice.market == 'WEM' else 'AEST'}"
    message.set_content("\n".join([notice.text, "", *_figures(notice), f"As at: {sent}", _link(settings)]))
    return message
