"""What every folder needs: errors, findings, progress, and care with disks and text."""
