from tests.docs.test_tutorial import follow, sections


def test_the_python_page_prints_what_it_shows(tmp_path):
    blocks = [block for blocks in sections("python.md").values() for block in blocks]
    assert [language for language, _ in blocks] == ["python", "text"] * 3
    follow(blocks, tmp_path)
