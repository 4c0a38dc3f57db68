INSERT INTO articles (slug, title, published, body) VALUES
('a-sandbox-for-every-request', 'A sandbox for every request', TRUE,
'The code that made this page started a moment ago, and it is gone already. Each request gets a new instance of the site, with memory that no other request has touched.

It could reach the database and your session because the manifest says so. It could not open a file or a socket, because the manifest does not.'),

('where-the-state-lives', 'Where the state lives', TRUE,
'A handler keeps nothing, so the host keeps it all: the connections to the database, your session, and the message that greets you after a form.

That is why a new version can take over between two of your clicks, and you stay logged in.'),

('change-this-site-while-it-runs', 'Change this site while it runs', TRUE,
'This blog is two WebAssembly components: the pages that you are reading, and the admin behind the link above. Either can be replaced while the other goes on.

Edit a template in examples/blog/site, run wrack build examples/blog, and reload. The server does not restart, and no request fails.

If you liked the old one better, wrack rollback site brings it back.'),

('a-draft', 'A draft', FALSE, 'Only the admin shows this until it is published.');

INSERT INTO comments (article_id, author, body)
SELECT id, 'Sample comment', 'Comments show up here. Send an empty one to see how a form reports its errors.'
FROM articles WHERE slug = 'change-this-site-while-it-runs';
