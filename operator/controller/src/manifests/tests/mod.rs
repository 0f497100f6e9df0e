mod empty_lists;
mod parsing;
