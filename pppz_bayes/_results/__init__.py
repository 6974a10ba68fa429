"""What results share: their storage, and how complete a search was. Start with `storage`."""
