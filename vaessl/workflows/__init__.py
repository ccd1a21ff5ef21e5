"""What users ask for, a module for each verb."""
