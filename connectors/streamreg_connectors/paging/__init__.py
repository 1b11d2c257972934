"""Pages pushed to Alertmanager and to webhooks."""
