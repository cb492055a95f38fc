"""Model families: each a frozen specification whose fit returns an immutable result."""
