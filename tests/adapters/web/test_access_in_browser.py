"""Signing in and out on the page."""

import pytest

from tests.support.page import opened
from tests.support.people import PASSWORD, People, account


@pytest.mark.slow
def test_a_password_a_wall_screen_and_a_removed_account(browser, tmp_path):
    def sign_in(password, wall=False):
        page.wait("[data-do=sign-in]").click()
        if wall:
            page.wait("[name=wall]").click()
        page.fill(account="olav", password=f"{password}\n")

    people = People(tmp_path)
    with opened(browser, tmp_path, chart=False, access=people.access()) as page:
        page.wait("#headline", "Sign in")
        sign_in("not the password")
        page.wait("#sign-in .problem", "The name or the password is wrong.")
        page.fill(password=f"{PASSWORD}\n")
        page.wait("#session", "olav\noperator")
        page.wait("button[data-key=hp]")
        page.wait("[data-do=sign-out]").click()

        sign_in(PASSWORD, wall=True)
        page.wait("#session", "olav\nviewer")
        browser.execute_script("sessionStorage.clear(); location.reload()")  # as after a power cut
        page.wait("#session", "olav\nviewer")
        assert not page.all("button[data-key=hp]")

        account(people.file, "remove", "olav")
        page.wait("#sign-in .problem", "Your session has ended")
        assert not page.all("main")[0].is_displayed()
        page.wait("[data-do=other-way]").click()
        page.fill(token=f"{people.tokens['tina']}\n")
        page.wait("#session", "tina\ntrader")
