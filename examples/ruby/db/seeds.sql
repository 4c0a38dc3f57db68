INSERT INTO authors (name) VALUES ('Jane Austen'), ('George Eliot'), ('Mary Shelley');

INSERT INTO books (author_id, title, published_on, price, stock) VALUES
    (1, 'Emma', '1815-12-23', '8.99', 5),
    (1, 'Persuasion', '1817-12-20', '7.50', 3),
    (2, 'Middlemarch', '1871-12-01', '12.95', 8),
    (2, 'Silas Marner', '1861-04-02', '6.25', 0),
    (3, 'Frankenstein', '1818-01-01', '9.10', 12);
