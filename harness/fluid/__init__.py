"""The tandem fluid queue, solved from event to event."""
