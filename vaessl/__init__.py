"""Sound source localization from two microphones and very few labels."""
