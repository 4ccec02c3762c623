"""The signaling in words. The terminal's ladders and the live page both show these rows."""

from nfemu.display.signaling.payload import BitField as BitField
from nfemu.display.signaling.rows import MessageRow as MessageRow, Row as Row
from nfemu.display.signaling.sequence import Signaling as Signaling
