"""What clonedrive is compared with. These run in environments of their own."""
