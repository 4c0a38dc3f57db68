INSERT INTO books (title, author) VALUES
    ('Emma', 'Jane Austen'),
    ('Middlemarch', 'George Eliot'),
    ('Moby-Dick', 'Herman Melville');

INSERT INTO categories (name) VALUES ('Paperbacks'), ('Stationery');

INSERT INTO items (category_id, name, cents, stock) VALUES
    ((SELECT id FROM categories WHERE name = 'Paperbacks'), 'Emma', 899, 12),
    ((SELECT id FROM categories WHERE name = 'Paperbacks'), 'Middlemarch', 1099, 3),
    ((SELECT id FROM categories WHERE name = 'Stationery'), 'Bookmark', 150, 200);
